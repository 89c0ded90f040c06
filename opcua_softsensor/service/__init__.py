"""The running service: it joins the reactors to the plant, the server and the page."""
