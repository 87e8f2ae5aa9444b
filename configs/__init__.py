"""The bundled scenarios, which `fastep example` prints."""
