"""How far a fit's answer would move under the other assumptions that a referee would ask about."""
