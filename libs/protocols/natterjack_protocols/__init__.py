"""Each wire protocol, described once for the gateway and the chat worker. There is no I/O here.

Each protocol has the same modules. The gateway uses `read_request` and `write_reply` for a client that speaks it,
and the worker uses `write_request` and `read_reply` for a provider that does.
"""
