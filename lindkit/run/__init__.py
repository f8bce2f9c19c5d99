"""One sweep through time: settings, step control, recording and the loop that joins them."""
