"""From a posterior to draws, by the one pipeline that every command runs; and from those to a result."""
