"""Methods of stepping, each built from the operations of a flow, and the choice of their steps."""
