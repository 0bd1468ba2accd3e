"""`analyze`: the other verbs and the plots, put together as a finding and a page."""
