"""The HTTP face of the eNodeB: routes, their schemas, and the dashboard. It holds no scheduling logic."""
