"""Linear and logistic regression in every stratum at once, in blocks of rows."""
