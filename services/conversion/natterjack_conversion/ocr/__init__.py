"""Text from pixels."""
