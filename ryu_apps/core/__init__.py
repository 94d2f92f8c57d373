"""The controller's logic. It takes a clock and messages and returns actions; it has no sockets."""
