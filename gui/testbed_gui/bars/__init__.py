"""The toolbars above the panels, the banner, and the lines at the foot."""
