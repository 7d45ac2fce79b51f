"""Who shares the work: launchers, threads, ranks and their shards."""
