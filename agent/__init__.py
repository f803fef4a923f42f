"""What runs on a CDN node: a name server, a proxy and the control loop between them."""
