"""Movies as streams of grey frames."""
