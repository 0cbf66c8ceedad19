"""The sidecar files that describe a recording in a BIDS data set."""
