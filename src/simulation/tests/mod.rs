mod conservation;
mod interruption;
