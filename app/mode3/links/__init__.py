"""Who is near whom: positions on a plane, and the clusters that follow from them."""
