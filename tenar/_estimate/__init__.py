"""From a labelled series and its options to an `Estimate`."""
