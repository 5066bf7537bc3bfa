mod increments;
mod linearisation;
