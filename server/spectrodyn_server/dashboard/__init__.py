"""The live dashboard: an ordinary subscriber, and the page that shows what it hears."""
