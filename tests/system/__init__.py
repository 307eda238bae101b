"""The product as a whole: in browsers, under faults, in other projects, packaged and documented."""
