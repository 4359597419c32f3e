"""Multiple imputation by chained predictive mean matching."""
