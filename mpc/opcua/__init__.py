"""OPC UA: the client to the plant, the server for operators, certificates and users."""
