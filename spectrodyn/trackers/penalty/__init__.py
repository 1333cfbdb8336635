"""The penalty form: G as published, for any spatial basis."""
