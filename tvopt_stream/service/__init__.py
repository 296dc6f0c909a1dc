"""Running streams: one stream service, wired up as a single node or as a cluster worker."""
