"""The receptions that senders are expected to lose, and the search that lowers them."""
