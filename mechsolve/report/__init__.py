"""Terminal text, figures and HTML, drawn from plain results."""
