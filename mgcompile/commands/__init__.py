"""One module for each public function, and what a plan passes before it is reported."""
