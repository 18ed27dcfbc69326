"""Vector stores: `stores` and `entries` serve their owner, `indexing` the background work, and `chunks` a search."""
