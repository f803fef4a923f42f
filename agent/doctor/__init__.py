"""`fastcontrol doctor`: checks of a running node, made as a resolver or a browser would."""
