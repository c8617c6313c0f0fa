"""What a metric is: the interface that it implements, its base class, streaming, the registry."""
