"""Each verb's signature and docstring, as users meet them."""
