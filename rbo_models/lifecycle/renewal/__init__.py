"""Present values of benefits and costs by the renewal-reward model."""
