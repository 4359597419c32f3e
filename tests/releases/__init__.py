"""What each release did, which every later one must still do. Add to this; never rewrite it."""
