"""Finding the MLE, the MAP and the other peaks, or that there is no maximum."""
