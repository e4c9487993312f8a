"""``loantide demo``, and the client and tables that only it uses."""
