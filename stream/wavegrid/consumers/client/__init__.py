"""The newest maps for a control loop, with an exception wherever they are not reliable."""
