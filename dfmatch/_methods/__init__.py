"""One module for each matching verb: from a sorted sample to sets."""
