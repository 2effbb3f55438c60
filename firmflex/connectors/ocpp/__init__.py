"""The central system of one OCPP 1.6J or 2.0.1 charger."""
