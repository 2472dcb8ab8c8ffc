"""Words, numbers and HTML, as every page and the report write them."""
