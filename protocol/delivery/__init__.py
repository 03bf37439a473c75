"""Each message arrives once and in order, whatever the network loses or repeats."""
