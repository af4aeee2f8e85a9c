"""What is wrong with a log, or with the model that it gave: detectors on arrays, and the words for what they find."""
