"""Which posteriors and expectations are finite: the analytic rules, and how a numerical test is judged."""
