"""`impute`: stacked copies of a frame, with their gaps filled."""
