"""Host tools: command line, provisioning, aggregator, dashboard, studies and simulator."""
