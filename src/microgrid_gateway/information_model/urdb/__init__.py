"""Turns a record of the US Utility Rate Database (URDB) into the `[tariff]` tables of a site file."""
