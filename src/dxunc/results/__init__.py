"""The one request and the one result that every question uses."""
