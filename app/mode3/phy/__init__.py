"""The radio standard. Nothing outside this folder knows one of LTE's numbers."""
