"""The microscope and the tracker."""
