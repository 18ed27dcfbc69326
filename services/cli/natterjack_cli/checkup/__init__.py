"""The checks behind `natterjack doctor`. They call only the addresses that the services would call."""
