"""An estimate's standard errors and confidence limits."""
