"""Generated and downloaded data."""
