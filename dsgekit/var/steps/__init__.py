"""The draws that the state-space samplers share."""
