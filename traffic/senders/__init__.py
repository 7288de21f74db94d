"""What plays a flow on real TCP: the agent, or iperf3."""
