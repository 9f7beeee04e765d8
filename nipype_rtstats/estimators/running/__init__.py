"""The running sums that every estimator reads. Private to the package."""
