"""The virtual plant: an OPC UA server that behaves like the devices of a site, faults included."""
