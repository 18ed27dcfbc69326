"""`just bench`: Natterjack beside other gateways, against one scripted provider."""
